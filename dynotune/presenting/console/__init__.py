"""What a person sees and types at the terminal."""
