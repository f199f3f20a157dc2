from indexcast.cli import main

main()
