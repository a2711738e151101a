from emgjax.cli import main

main()
