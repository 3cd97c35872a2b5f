"""What every package shares: checks, errors, extras and the converter for labelled inputs."""
