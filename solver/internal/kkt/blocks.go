package kkt

import (
	"errors"

	"malm/solver/internal/ldl"
)

const (
	// Pivots from the fronts may give the blocks up to maxFollowGrowth times the work that the order of the
	// analysis does. Beyond keptFollowGrowth, that order gets another chance after firstTenure factorisations.
	maxFollowGrowth, keptFollowGrowth = 32, 2
	firstTenure                       = 4
	// freeProducts take too little time to count.
	freeProducts = 1 << 12
)

// blocks is the factorisation in blocks, which takes over the pivots of any path that rescues it.
type blocks struct {
	blocked      *ldl.Blocked
	blockedBytes int64
	products     int64 // in the order of the analysis

	offer    *ldl.Multifrontal // unless nil, it holds the pivots of the last matrix
	followed bool              // whether the order of the analysis has been left
	declined bool              // whether an offer has proved too costly
	// lease counts down to the return from a costly order, and tenure is the length of the next one.
	lease, tenure int
}

// restart forgets what an earlier solve has taught.
func (b *blocks) restart() {
	b.offer, b.declined, b.lease, b.tenure = nil, false, 0, firstTenure
	if b.followed {
		b.lease = 1
	}
}

// layOutBlocked chooses the order for the next factorisation.
func (b *blocks) layOutBlocked(analysis *ldl.Symbolic, r *resources) (err error) {
	room := r.room(b.blockedBytes)
	switch {
	case b.blocked == nil:
		if b.blocked, err = ldl.NewBlocked(analysis, room, r.team); err == nil {
			b.products = b.blocked.Products() + freeProducts
		}
	case b.offer != nil && !b.declined:
		err = b.follow(analysis, room, r)
	case b.lease > 0:
		if b.lease--; b.lease == 0 {
			b.followed, err = false, b.blocked.Restore(analysis, room, r.team)
		}
	}
	if b.offer = nil; err != nil {
		err = r.inFull(err, b.blockedBytes)
		r.held -= b.blockedBytes
		*b = blocks{tenure: firstTenure}
		return err
	}
	r.held, b.blockedBytes = r.held-b.blockedBytes+b.blocked.Bytes(), b.blocked.Bytes()
	return nil
}

func (b *blocks) follow(analysis *ldl.Symbolic, room int64, r *resources) error {
	b.followed, b.lease = true, 0
	err := b.blocked.Follow(b.offer, maxFollowGrowth*b.products, room, r.team)
	if b.declined = errors.Is(err, ldl.ErrThick) || asTooLarge(err) != nil; b.declined {
		return b.blocked.Restore(analysis, room, r.team)
	}
	if err == nil && b.blocked.Products() > keptFollowGrowth*b.products {
		b.lease, b.tenure = b.tenure, 2*b.tenure
	}
	return err
}
