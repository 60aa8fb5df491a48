//! The program that `minimal` is compared with.

fn main() {
    println!("Hello");
}
