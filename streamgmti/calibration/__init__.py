"""What the ground tells of the channels and of the beam."""
