package main

func Example() {
	main()
	// Output: Bob sees an alert from sip:alice@mcx.example in sip:fire@mcx.example
}
