"""Work on recordings and stored data: replay, compare, train and export."""
