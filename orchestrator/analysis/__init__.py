"""What can be known without sockets: theory, simulation and tuning."""
