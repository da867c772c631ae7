"""`liability advise`: what a firm that is hit should cancel."""
