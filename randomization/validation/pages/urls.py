from django.contrib import admin
from django.urls import path

from randomization.validation.pages.validation import validation

urlpatterns = [path("admin/validation/", admin.site.admin_view(validation), name="validation")]
