"""What mpcmpi is measured against. Each recomputes its answer after every batch."""
