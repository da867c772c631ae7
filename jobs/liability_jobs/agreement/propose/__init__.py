"""`liability propose`: from a workbook to an agreement, a report and an offer for each party."""
