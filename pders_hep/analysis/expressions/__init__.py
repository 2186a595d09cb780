"""Per-event expressions in the language of TTree::Draw. They are parsed, never passed to eval."""
