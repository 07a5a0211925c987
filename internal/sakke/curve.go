package sakke

import "slices"

// affine is a point of E: y² = x³ - 3x, other than infinity.
type affine struct{ x, y element }

// parseAffine checks that a point is on the curve, but not its order.
func parseAffine(data []byte) (p affine, ok bool) {
	if len(data) != PointSize || data[0] != 4 {
		return p, false
	}
	x, xOK := parseElement(data[1 : 1+elementSize])
	y, yOK := parseElement(data[1+elementSize:])
	var left, right, thrice element
	left.square(&y)
	right.square(&x).mul(&right, &x).sub(&right, thrice.triple(&x))
	return affine{x, y}, xOK && yOK && left.equal(&right) == 1
}

func (p *affine) bytes() []byte { return slices.Concat([]byte{4}, p.x.bytes(), p.y.bytes()) }

// point is (x/z, y/z). Infinity is (0, 1, 0).
type point struct{ x, y, z element }

func (p *point) affine() (a affine) {
	var inverse element
	inverse.invert(&p.z)
	a.x.mul(&p.x, &inverse)
	a.y.mul(&p.y, &inverse)
	return a
}

func (p *point) isInfinity() bool {
	return p.z.equal(&element{})&^p.y.equal(&element{}) == 1
}

// equal returns 1 if p is a, and 0 if not.
func (p *point) equal(a *affine) uint64 {
	var x, y element
	return x.mul(&a.x, &p.z).equal(&p.x) & y.mul(&a.y, &p.z).equal(&p.y) &^ p.z.equal(&element{})
}

// crossSum returns a1·b2 + a2·b1, given aa = a1·a2 and bb = b1·b2.
func crossSum(a1, b1, a2, b2, aa, bb *element) (z element) {
	var other element
	z.add(a1, b1).mul(&z, other.add(a2, b2)).sub(&z, aa).sub(&z, bb)
	return z
}

// add is the complete addition law of Renes, Costello and Batina (2016) with a = -3
// and b = 0. It needs no branch for doubling or infinity. It fails only for points
// that differ by one of order 2, and then gives (0, 0, 0), which every later sum keeps.
func (p *point) add(a, b *point) {
	var xx, yy, zz, minus, plus, u, v, t element
	xx.mul(&a.x, &b.x)
	yy.mul(&a.y, &b.y)
	zz.mul(&a.z, &b.z)
	xy := crossSum(&a.x, &a.y, &b.x, &b.y, &xx, &yy)
	xz := crossSum(&a.x, &a.z, &b.x, &b.z, &xx, &zz)
	yz := crossSum(&a.y, &a.z, &b.y, &b.z, &yy, &zz)

	xz.triple(&xz)
	plus.add(&yy, &xz)
	minus.sub(&yy, &xz)
	u.triple(&zz).add(&u, &xx).triple(&u)
	v.sub(&xx, &zz).triple(&v)

	p.x.mul(&xy, &plus).add(&p.x, t.mul(&yz, &u))
	p.y.mul(&plus, &minus).sub(&p.y, t.mul(&u, &v))
	p.z.mul(&yz, &minus).add(&p.z, t.mul(&xy, &v))
}

const (
	teeth   = 6
	spacing = (8*elementSize + teeth - 1) / teeth
)

// comb holds the sums of every subset of [2^(spacing·i)]B for a fixed point B, so
// that a multiple of B takes a sixth of the doublings.
type comb [1 << teeth]point

func newComb(base *affine) *comb {
	c := &comb{{y: one}}
	tooth := point{base.x, base.y, one}
	for size := 1; size < len(c); size *= 2 {
		if size > 1 {
			for range spacing {
				tooth.add(&tooth, &tooth)
			}
		}
		for i := range size {
			c[size+i].add(&c[i], &tooth)
		}
	}
	return c
}

// pick returns the entry for one column of a scalar, and reads all the others too.
func (c *comb) pick(scalar []byte, column int) (p point) {
	var index uint64
	for tooth := range teeth {
		if bit := column + tooth*spacing; bit < 8*len(scalar) {
			index |= uint64(scalar[len(scalar)-1-bit/8]>>(bit%8)&1) << tooth
		}
	}
	for i := range c {
		chosen := isZero(uint64(i) ^ index)
		p.x.take(&c[i].x, chosen)
		p.y.take(&c[i].y, chosen)
		p.z.take(&c[i].z, chosen)
	}
	return p
}

// term is a multiple of a fixed point, by a big-endian scalar.
type term struct {
	scalar []byte
	base   *comb
}

// sum adds up terms in constant time.
func sum(terms ...term) *point {
	total := &point{y: one}
	for column := spacing - 1; column >= 0; column-- {
		total.add(total, total)
		for _, t := range terms {
			entry := t.base.pick(t.scalar, column)
			total.add(total, &entry)
		}
	}
	return total
}

// inSubgroup reports whether the base has order q. The curve has 4q points.
func (c *comb) inSubgroup() bool { return sum(term{subgroupOrder.Bytes(), c}).isInfinity() }
