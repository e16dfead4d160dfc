from grazer.cli.main import main

main()
