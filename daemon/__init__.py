"""The daemon: threads, ring, surfaces, sockets, health and systemd notification."""
