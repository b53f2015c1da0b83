"""What is minimised: losses and penalties. Nothing here may be wrong."""
