from survgen.cli import main

main(prog_name="survgen")
