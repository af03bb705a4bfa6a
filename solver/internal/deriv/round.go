package deriv

// A round of calls takes the differences that have been requested, a group of variables at a time.

// request marks variable j for a difference with step h.
func (d *Jacobian) request(j int32, h float64) {
	if !(h > 0 && finite(h)) {
		h = centralFraction * d.size(j)
	}
	v := &d.variables[j]
	v.wanted, v.pending = max(h, d.leastStep(j), d.givenStep(j)), true
	d.step[j] = v.wanted
}

// pendingIn returns the pending variables of group g.
func (d *Jacobian) pendingIn(g int) []int32 {
	chosen := d.chosen[:0]
	for _, j := range d.groups.Line(g) {
		if d.variables[j].pending {
			chosen = append(chosen, j)
		}
	}
	return chosen
}

// differ takes a difference for every pending variable. The entries hold an estimate from a point at the
// relative distance moved, which is +Inf if they are not to be compared.
func (d *Jacobian) differ(order int, moved float64) error {
	announced := 0
	for g := range d.groups.Lines() {
		if d.Announce != nil && g >= announced {
			announced = d.announceFrom(g, order, moved)
		}
		group := d.pendingIn(g)
		if len(group) == 0 {
			continue
		}
		points := d.pointsFor(group, order, moved)
		if err := d.sample(group, points); err != nil {
			return err
		}
		for _, j := range group {
			d.variables[j].reusesBend, d.variables[j].confirmedBy = false, 0
			switch a, b := d.offset[0][j], d.offset[1][j]; {
			case points < order && !d.isHeld(j):
				d.fitKnownBend(j, moved)
			case points == 2 && b != 0 && b != a:
				d.fitParabola(j, moved)
			default:
				d.fitLine(j, moved)
			}
		}
	}
	d.measureNoise()
	return nil
}

// pointsFor returns the number of calls that a difference of this order takes.
func (d *Jacobian) pointsFor(group []int32, order int, moved float64) int {
	if all(group, d.isHeld) || order == 2 && moved > 0 && moved <= bendReach && all(group, d.mayReuseBend) {
		return 1
	}
	return order
}

// announceFrom announces the points of the groups from g on, and returns the first group for which there was no room.
func (d *Jacobian) announceFrom(g, order int, moved float64) int {
	for ; g < d.groups.Lines(); g++ {
		group := d.pendingIn(g)
		points := d.pointsFor(group, order, moved)
		for p := 0; p < points && len(group) > 0; p++ {
			if !d.announce(group, func(j int32) float64 { return d.firstTry(j, points)[p] }) {
				return g
			}
		}
	}
	return g
}

// announce tells of the point at which a group has moved by these offsets, and reports whether there was room.
func (d *Jacobian) announce(group []int32, offset func(j int32) float64) bool {
	for _, j := range group {
		d.point[j] = d.box.clip(int(j), d.x[j]+offset(j))
	}
	room := d.Announce(d.point)
	for _, j := range group {
		d.point[j] = d.x[j]
	}
	return room
}
