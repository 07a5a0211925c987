// Package secret holds values that must never be printed.
package secret

// Box holds a value out of reach of fmt, slog and the encoders.
//
// A Format method is not enough, since fmt calls no method of an unexported field.
// Nor is one pointer, which fmt follows when it reports a wrong verb. It never
// follows two.
type Box[T any] struct{ value **T }

// Keep puts a value in a Box.
func Keep[T any](value T) Box[T] {
	pointer := &value
	return Box[T]{&pointer}
}

// Empty reports whether b is the zero Box.
func (b Box[T]) Empty() bool { return b.value == nil }

// Open returns the value, or a zero value if b is empty.
func (b Box[T]) Open() *T {
	if b.Empty() {
		return new(T)
	}
	return *b.value
}
