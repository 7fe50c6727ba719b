"""The network that measures noise blindly, and its inputs."""
