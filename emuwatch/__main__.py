from emuwatch.cli.main import main

main()
