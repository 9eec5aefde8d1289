from validation.command import main

main()
