from sweep._cli.main import main

main()
