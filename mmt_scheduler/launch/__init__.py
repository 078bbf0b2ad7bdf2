"""What a trial runs, whichever backend says where.

`supervisor`, `training`, `boot`, `plan` and `reports` run on workers, and need only the standard library of Python 3.8.
"""
