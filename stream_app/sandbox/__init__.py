"""An embedded broker, an embedded Redis and a simulated market."""
