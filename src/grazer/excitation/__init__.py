"""What the nuclei do during the pulse."""
