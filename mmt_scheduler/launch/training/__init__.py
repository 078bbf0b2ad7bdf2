"""What runs inside the training code's own interpreter."""
