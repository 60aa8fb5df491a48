//! Every kernel against scalar arithmetic.
