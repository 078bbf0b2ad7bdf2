"""Whether anything is lost when processes die."""
