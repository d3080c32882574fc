"""What a plan keeps in hand because drivers are people."""
