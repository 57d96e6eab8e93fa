"""Who used what: one durable record for each job, with its part of the devices' energy."""
