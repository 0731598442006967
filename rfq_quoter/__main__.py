from rfq_quoter.cli.main import main

if __name__ == "__main__":
    main()
