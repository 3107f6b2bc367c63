from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.views import LogoutView
from django.urls import path

from trials.accounts.views import account, enrollment, reset, sign_in, sign_on

urlpatterns = [
    path("sign-in/", sign_in.SignIn.as_view(), name="sign_in"),
    path("sign-in/code/", sign_in.SignInCode.as_view(), name="sign_in_code"),
    path("sign-in/status/", sign_in.status, name="sign_in_status"),
    path("sign-on/", sign_on.start, name="sign_on"),
    path("sign-on/return/", sign_on.come_back, name="sign_on_return"),
    path("sign-on/new/", sign_on.newcomer, name="sign_on_newcomer"),
    path("sign-out/", login_not_required(LogoutView.as_view()), name="sign_out"),
    path("password/", account.ChangePassword.as_view(), name="change_password"),
    path("password/forgotten/", reset.forgotten, name="forgotten_password"),
    path("password/reset/<uidb64>/<token>/", reset.ResetPassword.as_view(), name="reset_password"),
    path("account/", account.account, name="account"),
    path("account/link/", sign_on.link, name="sign_on_link"),
    path("account/emergency-password/", sign_on.emergency_password, name="emergency_password"),
    path("account/second-factor/", enrollment.manage, name="second_factor"),
    path("account/second-factor/app/", enrollment.scan, name="second_factor_app"),
]
