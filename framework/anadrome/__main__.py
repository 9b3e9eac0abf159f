from anadrome._cli import main

main()
