from isjax.cli.main import main

main()
