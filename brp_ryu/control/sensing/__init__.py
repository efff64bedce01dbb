"""What is out there. Events change the sensors; everyone else reads their snapshot."""
