"""Raw capture, history and export. Light to import: Arrow and npTDMS load when they are used."""
