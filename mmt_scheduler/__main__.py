from mmt_scheduler.cli import main

main()
