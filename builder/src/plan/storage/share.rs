//! Divides space among volumes that grow. As in blivet, each volume grows in proportion to the size that it asked for,
//! until it reaches its limit.

/// One volume's claim on the space. Any unit will do, as long as all claims use the same one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub(super) weight: u64,
    pub(super) floor: u64,
    pub(super) limit: u64,
}

impl Claim {
    pub(super) fn fixed(size: u64) -> Self {
        Self { weight: size, floor: size, limit: size }
    }

    /// Returns this claim's size when every weight is multiplied by `scale` / 2^48.
    fn at(self, scale: u128) -> u64 {
        let size = u128::from(self.weight.max(1)).saturating_mul(scale) >> 48;
        u64::try_from(size).unwrap_or(u64::MAX).min(self.limit).max(self.floor)
    }
}

/// Returns each claim's part of `total`, or `None` if the floors alone exceed it.
pub(super) fn share(total: u64, claims: &[Claim]) -> Option<Vec<u64>> {
    let sum = |scale| claims.iter().map(|claim| u128::from(claim.at(scale))).sum::<u128>();
    if sum(0) > total.into() {
        return None;
    }
    // Find the largest scale at which the claims still fit, one bit at a time.
    let mut scale = 0;
    for bit in (0..96).rev() {
        if sum(scale | 1 << bit) <= total.into() {
            scale |= 1 << bit;
        }
    }
    let mut sizes: Vec<u64> = claims.iter().map(|claim| claim.at(scale)).collect();
    // Rounding down leaves a remainder, which goes to the claims that would grow next.
    let mut left = total - sizes.iter().sum::<u64>();
    for (size, claim) in sizes.iter_mut().zip(claims) {
        let more = (claim.at(scale + 1) - *size).min(left);
        *size += more;
        left -= more;
    }
    Some(sizes)
}
