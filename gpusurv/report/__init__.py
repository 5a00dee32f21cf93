"""Results for people: terminal tables, plots and HTML. Users' text is never read as markup."""
