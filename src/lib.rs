//! A fast, lean memory allocator that shows its insides.
