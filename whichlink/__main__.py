from whichlink.cli.main import main

main()
