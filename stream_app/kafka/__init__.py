"""Topics and connections, shared by every service."""
