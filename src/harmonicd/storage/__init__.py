"""Raw captures, the history and tables. Arrow and npTDMS are imported only when they are used."""
