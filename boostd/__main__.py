from boostd.cli.main import main

main()
