"""Real training code on the real clock. These need the `frameworks` extra, and a machine that is otherwise idle."""
