package sakke

import (
	"iter"
	"math/big"
	"slices"
	"sync"
)

// extension is re + i·im in F_p², standing for its class in PF_p (RFC 6508 2.1).
type extension struct{ re, im element }

func (z *extension) square() {
	var sum, difference element
	sum.add(&z.re, &z.im)
	difference.sub(&z.re, &z.im)
	z.im.mul(&z.re, &z.im).double(&z.im)
	z.re.mul(&sum, &difference)
}

func (z *extension) mul(x *extension) {
	var re, im element
	re.mul(&z.re, &x.re)
	im.mul(&z.im, &x.im)
	z.im = crossSum(&z.re, &z.im, &x.re, &x.im, &re, &im)
	z.re.sub(&re, &im)
}

// bytes returns the representative in F_p (3.2).
func (z *extension) bytes() []byte {
	var quotient element
	return quotient.invert(&z.re).mul(&quotient, &z.im).bytes()
}

// power raises z to a secret exponent.
func (z *extension) power(exponent []byte) *extension {
	powers := [16]extension{{re: one}}
	for i := 1; i < len(powers); i++ {
		powers[i] = powers[i-1]
		powers[i].mul(z)
	}
	result := &extension{re: one}
	for _, pair := range exponent {
		for _, digit := range [2]byte{pair >> 4, pair & 15} {
			var factor extension
			for i := range powers {
				chosen := isZero(uint64(i) ^ uint64(digit))
				factor.re.take(&powers[i].re, chosen)
				factor.im.take(&powers[i].im, chosen)
			}
			for range 4 {
				result.square()
			}
			result.mul(&factor)
		}
	}
	return result
}

// millerDigits is q-1 in non-adjacent form, from its second most significant digit.
var millerDigits = sync.OnceValue(func() (digits []int64) {
	for n := new(big.Int).Sub(subgroupOrder, big.NewInt(1)); n.Sign() > 0; n.Rsh(n, 1) {
		digit := int64(n.Bit(0)) * (1 - 2*int64(n.Bit(1)))
		n.Sub(n, big.NewInt(digit))
		digits = append(digits, digit)
	}
	slices.Reverse(digits)
	return digits[1:]
})

// jacobian is (x/z², y/z³), the point C of Miller's loop.
type jacobian struct{ x, y, z element }

// line is a tangent or a chord of Miller's loop. Up to a factor in F_p, its value at [i]Q is
// byX·Q.x + constant + i·byY·Q.y.
type line struct {
	byX, constant, byY element
	tangent            bool
}

// double doubles c, and returns its tangent.
func (c *jacobian) double() (l line) {
	var zz, slope, twoYY, s, t element
	zz.square(&c.z)
	slope.sub(&c.x, &zz).mul(&slope, t.add(&c.x, &zz)).triple(&slope)
	twoYY.square(&c.y).double(&twoYY)
	c.z.mul(&c.y, &c.z).double(&c.z)

	l.tangent = true
	l.byX.mul(&slope, &zz)
	l.constant.mul(&slope, &c.x).sub(&l.constant, &twoYY)
	l.byY.mul(&c.z, &zz)

	s.mul(&c.x, &twoYY).double(&s)
	c.x.square(&slope).sub(&c.x, t.double(&s))
	c.y.sub(&s, &c.x).mul(&c.y, &slope).sub(&c.y, t.square(&twoYY).double(&t))
	return l
}

// add adds r to c, and returns their chord.
func (c *jacobian) add(r *affine) (l line) {
	var zz, run, rise, run2, run3, v, t element
	zz.square(&c.z)
	run.mul(&r.x, &zz).sub(&run, &c.x)
	rise.mul(&zz, &c.z).mul(&rise, &r.y).sub(&rise, &c.y)
	c.z.mul(&c.z, &run)

	l.byX, l.byY = rise, c.z
	l.constant.mul(&r.x, &rise).sub(&l.constant, t.mul(&r.y, &c.z))

	run2.square(&run)
	run3.mul(&run2, &run)
	v.mul(&c.x, &run2)
	c.x.square(&rise).sub(&c.x, &run3).sub(&c.x, t.double(&v))
	t.mul(&c.y, &run3)
	c.y.sub(&v, &c.x).mul(&c.y, &rise).sub(&c.y, &t)
	return l
}

// linesOf walks the multiples of r, which must have order q. Its branches follow the public
// digits of q-1 alone.
func linesOf(r *affine) iter.Seq[line] {
	return func(yield func(line) bool) {
		negated := affine{x: r.x}
		negated.y.sub(&element{}, &r.y)
		c := jacobian{r.x, r.y, one}
		for _, digit := range millerDigits() {
			if !yield(c.double()) || digit == 1 && !yield(c.add(r)) || digit == -1 && !yield(c.add(&negated)) {
				return
			}
		}
	}
}

// pair returns the pairing of 3.2, which is symmetric, of the point that the lines are of and
// any point of the curve.
func pair(lines iter.Seq[line], q *affine) *extension {
	v := &extension{re: one}
	for l := range lines {
		var value extension
		value.re.mul(&l.byX, &q.x).add(&value.re, &l.constant)
		value.im.mul(&l.byY, &q.y)
		if l.tangent {
			v.square()
		}
		v.mul(&value)
	}
	// The last exponent is (p+1)/q = 4.
	v.square()
	v.square()
	return v
}
