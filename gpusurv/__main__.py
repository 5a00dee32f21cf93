from gpusurv.cli import main

main()
