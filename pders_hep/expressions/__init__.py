"""From text to columns: the language of TTree::Draw."""
