from qtekit.cli import main

raise SystemExit(main())
