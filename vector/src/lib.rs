//! Distance kernels, codes and the HNSW graph behind Nearbox.
