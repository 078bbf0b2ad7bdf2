"""Files that run inside a training job. They need only the standard library of Python 3.8."""
