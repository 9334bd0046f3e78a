from controller_app.cli.main import main

main()
