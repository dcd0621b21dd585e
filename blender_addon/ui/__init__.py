"""What the animator sees: the sidebar, the menus and the overlay."""
