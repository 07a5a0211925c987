package sakke

import (
	"encoding/binary"
	"math/big"
	"math/bits"
)

const (
	limbs       = 16
	elementSize = 8 * limbs
)

// element is a member of F_p in Montgomery form, least significant limb first. No
// operation on it branches on its value or indexes by it.
//
// bigmod does not export its Montgomery form, so each of its products costs two.
type element [limbs]uint64

var (
	modulus = limbsOf(prime)
	// minusInverse is -1/p mod 2^64.
	minusInverse  = -new(big.Int).ModInverse(prime, powerOfTwo(64)).Uint64()
	one           = limbsOf(new(big.Int).Mod(powerOfTwo(64*limbs), prime))
	radixSquared  = limbsOf(new(big.Int).Mod(powerOfTwo(2*64*limbs), prime))
	primeMinusTwo = new(big.Int).Sub(prime, big.NewInt(2)).Bytes()
)

func powerOfTwo(n uint) *big.Int { return new(big.Int).Lsh(big.NewInt(1), n) }

func limbsOf(n *big.Int) element { return load(n.FillBytes(make([]byte, elementSize))) }

func load(data []byte) (z element) {
	for i := range z {
		z[i] = binary.BigEndian.Uint64(data[elementSize-8*(i+1):])
	}
	return z
}

// parseElement reads elementSize bytes, and reports whether they are below p.
func parseElement(data []byte) (z element, ok bool) {
	z = load(data)
	var borrow uint64
	for i := range z {
		_, borrow = bits.Sub64(z[i], modulus[i], borrow)
	}
	z.mul(&z, &radixSquared)
	return z, borrow == 1
}

func (z *element) bytes() []byte {
	var plain element
	plain.mul(z, &element{1})
	data := make([]byte, 0, elementSize)
	for i := limbs - 1; i >= 0; i-- {
		data = binary.BigEndian.AppendUint64(data, plain[i])
	}
	return data
}

// take sets z to x if bit is 1, and leaves it if bit is 0.
func (z *element) take(x *element, bit uint64) {
	mask := -bit
	for i := range z {
		z[i] ^= mask & (z[i] ^ x[i])
	}
}

// equal returns 1 or 0.
func (z *element) equal(x *element) uint64 {
	var difference uint64
	for i := range z {
		difference |= z[i] ^ x[i]
	}
	return isZero(difference)
}

func isZero(n uint64) uint64 { return 1 ^ (n|-n)>>63 }

// reduce sets z to carry·2^1024 + x mod p, for a value below 2p.
func (z *element) reduce(x *element, carry uint64) {
	var borrow uint64
	for i := range z {
		z[i], borrow = bits.Sub64(x[i], modulus[i], borrow)
	}
	z.take(x, borrow&^carry)
}

func (z *element) add(x, y *element) *element {
	var sum element
	var carry uint64
	for i := range sum {
		sum[i], carry = bits.Add64(x[i], y[i], carry)
	}
	z.reduce(&sum, carry)
	return z
}

func (z *element) sub(x, y *element) *element {
	var borrow, carry uint64
	for i := range z {
		z[i], borrow = bits.Sub64(x[i], y[i], borrow)
	}
	mask := -borrow
	for i := range z {
		z[i], carry = bits.Add64(z[i], modulus[i]&mask, carry)
	}
	return z
}

func (z *element) double(x *element) *element { return z.add(x, x) }

func (z *element) triple(x *element) *element {
	var twice element
	return z.add(twice.double(x), x)
}

// accumulate adds x·y to a number of three limbs.
func accumulate(x, y, low, middle, high uint64) (_, _, _ uint64) {
	upper, lower := bits.Mul64(x, y)
	low, carry := bits.Add64(low, lower, 0)
	middle, carry = bits.Add64(middle, upper, carry)
	high, _ = bits.Add64(high, 0, carry)
	return low, middle, high
}

// mul is Montgomery multiplication, one column of the product at a time. The masks
// on the indices spare the bounds checks. The race detector would make it many times slower.
//
//go:norace
func (z *element) mul(x, y *element) *element {
	const last = limbs - 1
	var quotient, result element
	var low, middle, high uint64
	for column := range limbs {
		for i := range column {
			low, middle, high = accumulate(x[i&last], y[(column-i)&last], low, middle, high)
			low, middle, high = accumulate(quotient[i&last], modulus[(column-i)&last], low, middle, high)
		}
		low, middle, high = accumulate(x[column], y[0], low, middle, high)
		quotient[column] = low * minusInverse
		_, low, middle = accumulate(quotient[column], modulus[0], low, middle, high)
		high = 0
	}
	for column := range limbs {
		for i := column + 1; i < limbs; i++ {
			low, middle, high = accumulate(x[i&last], y[(column-i)&last], low, middle, high)
			low, middle, high = accumulate(quotient[i&last], modulus[(column-i)&last], low, middle, high)
		}
		result[column], low, middle, high = low, middle, high, 0
	}
	z.reduce(&result, low)
	return z
}

func (z *element) square(x *element) *element { return z.mul(x, x) }

// invert raises x to p-2, whose digits are public. The inverse of 0 is 0.
func (z *element) invert(x *element) *element {
	powers := [16]element{one}
	for i := 1; i < len(powers); i++ {
		powers[i].mul(&powers[i-1], x)
	}
	*z = one
	for _, pair := range primeMinusTwo {
		for _, digit := range [2]byte{pair >> 4, pair & 15} {
			z.square(z).square(z).square(z).square(z).mul(z, &powers[digit])
		}
	}
	return z
}
