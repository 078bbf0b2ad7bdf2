"""The process beside a machine's runs. It starts them, reads their output, holds them to limits, and ends them."""
