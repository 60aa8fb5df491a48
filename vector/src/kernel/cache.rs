//! Asks the processor for memory ahead of its use.

/// Hints that the first cache line of `bytes` is about to be read.
#[inline(always)]
pub fn prefetch(bytes: &[u8]) {
    prefetch_address(bytes.as_ptr());
}

#[inline(always)]
pub(crate) fn prefetch_address(address: *const u8) {
    // SAFETY: a prefetch never faults, whatever the address, and SSE is part of x86-64.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    // SAFETY: a prefetch never faults, whatever the address, and changes no state.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    // SAFETY: a prefetch never faults, whatever the address, and changes no state.
    #[cfg(target_arch = "arm")]
    unsafe {
        std::arch::asm!("pld [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}
